import { NestFactory } from '@nestjs/core';
import { Controller, Get, Module } from '@nestjs/common';
import 'reflect-metadata';
import { requestOnce } from '../../helpers.js';

class Greetings {
  hello() {
    return { text: 'hello' };
  }
}
Get('hello')(Greetings.prototype, 'hello', Object.getOwnPropertyDescriptor(Greetings.prototype, 'hello'));
Controller()(Greetings);
class App {}
Module({ controllers: [Greetings] })(App);
const app = await (await NestFactory.create(App, { logger: false })).init();

export default async () => ({ same: { body: (await requestOnce(app.getHttpAdapter().getInstance(), '/hello')).body } });
