// What a typical server loads, and one open connection, which keeps its template from being copied.
require('reflect-metadata');
const { S3Client } = require('@aws-sdk/client-s3');
const { NestFactory } = require('@nestjs/core');
const { ExpressAdapter } = require('@nestjs/platform-express');
const express = require('express');
const { Redis } = require('ioredis');
const mongoose = require('mongoose');
const pino = require('pino');

const redis = new Redis(process.env.REDIS_URL);

exports.check = async () =>
  (await redis.ping()) === 'PONG' &&
  [S3Client, NestFactory.create, ExpressAdapter, express, mongoose.model, pino].every(
    (one) => typeof one === 'function',
  );
